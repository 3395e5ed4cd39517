"""Tests that users can put their own algorithm to: the contract, and the audit for biases."""
