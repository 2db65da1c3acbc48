"""The factors of the direct methods, as a checkpoint holds them."""
