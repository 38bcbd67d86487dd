# Horizontal wavelength spectra
# The spectra are of the retrieved field, so read them beside the retrieval's response to each
# wavelength. See [Cuts, waves and vortices](../waves.md#horizontal-wavelength-spectra).

tomo spectra winds.nc --altitude 90 --figure spectra.png
