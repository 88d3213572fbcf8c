"""What every simulated rig is made of, whichever electronics drive it."""
