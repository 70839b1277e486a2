"""The backbone, its families of heads, pretraining and the file format."""
