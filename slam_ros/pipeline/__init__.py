"""Records in, estimates out: the objects that live nodes and offline runs both drive."""
