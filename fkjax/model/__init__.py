"""What a problem is: models, formulas, model files and the built-ins."""
