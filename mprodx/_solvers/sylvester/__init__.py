"""The equations with two terms: Sylvester, Lyapunov, Stein and their generalizations."""
