"""The Unix socket through which `status`, `mark`, `at` and `reframe` reach the running agent."""
