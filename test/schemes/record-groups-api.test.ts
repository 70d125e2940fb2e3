process.env.TEST_SCHEME = 'group';
require('../cluster/features.test');
