"""Whole recordings and live audio: segments, speakers, drafts, alignment with gaps, keywords."""
