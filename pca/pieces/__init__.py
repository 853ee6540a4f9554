"""The PCA's side of `vpki.protocol.crl_pieces`."""
