"""Controls on the skin that play the artist's shape keys: where they go, and what each drives."""
