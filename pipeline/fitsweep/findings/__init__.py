"""What is concluded, as frozen typed values. They hold numbers and names; only report/ puts them into words."""
