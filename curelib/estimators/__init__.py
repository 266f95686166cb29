"""One subpackage for each method, their base class, and the choice among them."""
