"""Plays Qibolab's sequences on a model."""
