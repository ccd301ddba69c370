"""Running a recogniser: opening it, checking that the features suit it, and surviving its failures."""
