"""Result versions, and all that is derived from them."""
