"""Where does a field lie, and what can the machine do? Fields, bixels and collimators."""
