"""What a fit returns. A result holds a method's records, and hands any further work on."""
