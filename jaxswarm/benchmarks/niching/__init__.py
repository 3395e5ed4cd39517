"""The CEC-2013 suite for niching: its functions, and the measures of its contests."""
