"""This package says where new stations would help most, and which ones help least."""
