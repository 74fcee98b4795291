from spamtree_app.cli import main

main()
