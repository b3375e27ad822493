"""A grammar's graph whose slots are filled for each request."""
