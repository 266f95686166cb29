"""A study's life tables. They describe a population, so every member may read them."""
