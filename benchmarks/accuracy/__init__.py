"""How accurate results are, and how much room the checks leave an honest worker."""
