"""Reports as self-contained pages, and the charts that the dashboard shares."""
