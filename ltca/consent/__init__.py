"""When an RA gets an identity or an eviction only with the consent of an LTCA's operator."""
