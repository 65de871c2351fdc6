"""Where does a field lie, and what can the machine do?

Fields, bixels and collimators; a machine's limits; sliding windows. Every kind of delivery becomes
control points in millimetres and MU, on which the limits are met, checked and measured.
"""
