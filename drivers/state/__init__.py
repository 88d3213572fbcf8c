"""What all users of a PC must see of a rig: who holds it, and whether it is fit for use."""
