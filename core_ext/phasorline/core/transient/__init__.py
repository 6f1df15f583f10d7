"""Transient state estimation: Castellanos Escamilla (2015), whose sections the modules cite."""
