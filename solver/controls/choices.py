def checked_front(f): return f
def checked_assignments(a,*r): return a
