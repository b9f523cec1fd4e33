"""The two blocks, their master problem, and the engines that solve their subproblems."""
