"""The result file, and the tables, figures and pages made from it alone."""
