"""The CEC-2013 real-parameter benchmark."""
