"""Questions about what data say of a model."""
