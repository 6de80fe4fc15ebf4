"""The marginalizable frailty model."""
