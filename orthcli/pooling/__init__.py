"""Multiple imputations. No other code holds more than one fit of a model."""
