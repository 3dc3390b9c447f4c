"""The one reading layer: tables as users have them become observations and targets."""
