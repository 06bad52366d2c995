"""An experiment's results as JSON, tables, plots and a page."""
