"""[values]: every quantity and claim, for the base or for each form."""
