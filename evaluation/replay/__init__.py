"""`secmace replay`: a mobility trace, driven through real OBUs over real TLS."""
