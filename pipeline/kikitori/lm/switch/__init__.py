"""The model that switches on accent-phrase boundaries, after Terao, Minematsu and Hirose."""
