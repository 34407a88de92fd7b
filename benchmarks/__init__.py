"""Speed, memory and accuracy beside GTSAM's iSAM2. Run from the checkout: `make bench`."""
