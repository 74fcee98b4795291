"""What every format of rows and columns shares: headers, numbers, coordinates."""
