"""What every floor may use: types, words, warnings, and the way into the extension."""
