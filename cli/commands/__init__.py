"""One file a command. Each reads its flags, calls one public function, and prints the result.

They use epitwin through `et.`, which imports nothing until it is used, so that --help is quick.
"""
