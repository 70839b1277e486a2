"""The paper's claims, a test of each that can fail, and the page that reports them."""
