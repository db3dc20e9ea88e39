"""Arrays in, values out. Nothing here touches a file or a clock."""
