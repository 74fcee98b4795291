"""The lines that repeat an analysis from its project file."""

import textwrap

import spamtree_engine as st

SHELL = """\
spamtree fit project.toml --out run
spamtree export run --out maps.tif
spamtree report run --out report.html"""

PYTHON = """\
import spamtree_engine as st

project = st.Project.open("project.toml")
run = st.Run.create(project, "run")
run.execute()
maps = run.grid()"""


def project(run: st.Run) -> str:
    """Return a run's project file, which begins by saying how to use it."""
    advice = f"To repeat this analysis in the shell:\n\n{SHELL}\n\nOr in Python:\n\n{PYTHON}"
    return f"{textwrap.indent(advice, '# ')}\n\n{run.project.to_toml()}"
