"""The general methods. Each works on any model, or on any that has the protocol it names."""
