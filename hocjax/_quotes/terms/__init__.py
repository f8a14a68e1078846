"""The spot, the rates and the forwards that go with the quotes."""
