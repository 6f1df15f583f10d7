"""Tables in CSV, xlsx and Parquet: wide or long, with times as people write them."""
