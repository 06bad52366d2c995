"""Voice activity detection, and the segmenter that cuts files and streams into utterances."""
