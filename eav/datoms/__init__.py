"""Datoms in EAV, AEV and AVE order, with their schema and history."""
