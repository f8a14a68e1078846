"""The read-out: turning the result of a march into option prices."""
