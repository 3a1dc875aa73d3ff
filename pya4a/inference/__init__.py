"""What all models share: objectives, the optimiser, fits and their uncertainty. Knows no fish."""
