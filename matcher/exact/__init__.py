"""The paper's integer program, solved by column generation with a proven bound."""
