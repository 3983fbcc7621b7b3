"""Controllers on other machines: the exported folder, cross builds, and the self-test that proves and times them."""
